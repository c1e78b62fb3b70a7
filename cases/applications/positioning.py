"""Axes that move point to point or creep, with nonlinear friction and imperfect feedforward."""

from math import cos, exp, sin, tanh

import control as ct
import numpy as np

from ..machines import tuned_pid
from ._parts import (
    TURN,
    clip,
    delayed,
    integral,
    period_number,
    point_to_point,
    quantise,
    rms_per,
    s,
    stepped,
)


class Stage:
    """An iron-core linear stage of 8 kg on random moves, with LuGre friction.

    The feedforward has 97% of the mass and 80% of the Coulomb friction.
    """

    MASS, DAMPING, COULOMB, PITCH, DT = 8.0, 10.0, 5.0, 0.024, 2.5e-4
    BRISTLES, STRIBECK_SPEED = 2e5, 0.005

    def __init__(self, seed, moves=40):
        self.model = 1 / (self.MASS * s**2 + self.DAMPING * s)
        self.controller = tuned_pid(self.model, 50, self.DT)
        self.request = {"period": self.PITCH, "max_order": 6, "max_speed": 0.5}
        rng = np.random.default_rng(seed)
        targets, dwells = rng.uniform(0, 0.4, moves), rng.uniform(0.03, 0.15, moves)
        self.profile = point_to_point(
            targets, dwells, speed=0.5, acceleration=5, jerk_time=0.02, dt=self.DT
        )

    def run(self, step, ripple=1.0):
        dt, feedback = self.DT, stepped(self.controller)
        reference, velocity, acceleration, move = self.profile
        feedforward = 0.97 * self.MASS * acceleration + self.DAMPING * velocity
        feedforward += 0.8 * self.COULOMB * np.sign(velocity)
        position = speed = friction = 0.0
        errors = []
        for wanted, force in np.c_[reference, feedforward].tolist():
            errors.append(wanted - position)
            measured = quantise(position, 1e-7)
            force += feedback(wanted - measured) + step(wanted - measured, measured)
            sliding = self.COULOMB * (1 + 0.3 * exp(-((speed / self.STRIBECK_SPEED) ** 2)))
            deflection = dt * self.BRISTLES * speed
            friction = (friction + deflection) / (1 + abs(deflection) / sliding)
            angle = TURN * (position + speed * dt / 2) / self.PITCH
            cogging = 12 * sin(angle) + 5 * sin(2 * angle + 1) + 2 * sin(3 * angle + 2)
            change = dt * (force - friction - self.DAMPING * speed + ripple * cogging) / self.MASS
            position += dt * (speed + change / 2)
            speed += change
        return rms_per(move, errors)


class BallScrew:
    """A ball screw with 10 µm of backlash, a lead error and cogging, in motor radians.

    A proportional position loop on a linear scale commands a PI speed loop on the motor.
    """

    MOTOR, TABLE, STIFFNESS, DAMPING, VISCOUS, DT = 1.2e-3, 3.8e-4, 75.0, 0.02, 2e-3, 5e-4
    HALF_BACKLASH, POSITION_GAIN = 5e-6 * TURN / 0.01, 50.0

    def __init__(self, seed=0, moves=20):
        k, c = self.STIFFNESS, self.DAMPING
        motor = np.array([-k, -c - self.VISCOUS, k, c]) / self.MOTOR
        table = np.array([k, c, -k, -c]) / self.TABLE
        A, B = [[0, 1, 0, 0], motor, [0, 0, 0, 1], table], [[0], [1 / self.MOTOR], [0], [0]]
        mechanics = ct.c2d(ct.ss(A, B, [[0, 1, 0, 0], [0, 0, 1, 0]], 0), self.DT)
        self.speed_pi = ct.ss(0.5 + 30 * self.DT / ct.tf([1, -1], 1, self.DT))
        self.model = ct.feedback(mechanics * self.speed_pi, np.array([[1.0, 0]]))[1, 0]
        self.controller = ct.ss([], [], [], [[self.POSITION_GAIN]], self.DT)
        self.request = {"period": TURN, "max_order": 8, "max_speed": 100.0}
        targets = np.random.default_rng(seed).uniform(0, 250, moves)
        self.profile = point_to_point(
            targets, [0.1] * moves, speed=100, acceleration=1000, jerk_time=0.04, dt=self.DT
        )

    def run(self, step, ripple=1.0):
        speed_pi, substep = stepped(self.speed_pi), self.DT / 2
        motor = motor_speed = table = table_speed = 0.0
        errors = []
        for wanted, velocity, acceleration in np.transpose(self.profile[:3]).tolist():
            errors.append(wanted - table)
            measured = quantise(table, 6e-5)
            demand = self.POSITION_GAIN * (wanted - measured) + velocity
            demand += step(wanted - measured, measured)
            feedforward = (self.MOTOR + self.TABLE) * acceleration + self.VISCOUS * velocity
            torque = clip(speed_pi(demand - motor_speed) + feedforward, 12)
            for _ in range(2):
                twist = motor - table + ripple * (2e-3 * sin(motor) + 6e-4 * sin(2 * motor + 1))
                nut = self.STIFFNESS * (twist - clip(twist, self.HALF_BACKLASH))
                nut += self.DAMPING * (motor_speed - table_speed)
                friction = self.VISCOUS * motor_speed + 0.1 * tanh(motor_speed)
                cogging = ripple * 0.08 * cos(8 * motor)
                motor_speed += substep * (torque - nut - friction + cogging) / self.MOTOR
                table_speed += substep * (nut - 0.1 * tanh(table_speed)) / self.TABLE
                motor += substep * motor_speed
                table += substep * table_speed
        return rms_per(self.profile[3], errors)


class RobotJoint:
    """A joint with a 100:1 harmonic drive, gravity and friction, in motor radians.

    It makes random moves with a two-mass model, or turns steadily with a rigid model.
    """

    MOTOR, LINK, STIFFNESS, DAMPING, VISCOUS, DT = 1.5e-4, 3e-4, 1.5, 1.5e-3, 4e-4, 1e-3
    GRAVITY, TRANSMISSION_ERROR = 0.3, 0.015

    def __init__(self, *, steady, seed=0):
        dt, spring = self.DT, self.DAMPING * s + self.STIFFNESS
        self.steady = steady
        if steady:
            model, top = 1 / ((self.MOTOR + self.LINK) * s**2 + self.VISCOUS * s), 50.0
            velocity = np.minimum(600 * np.arange(0, 100 * TURN / top, dt), top)
            turn = period_number(velocity, dt)
            self.profile = integral(velocity, dt), velocity, np.gradient(velocity, dt), turn
        else:
            link, motor = self.LINK * s**2 + spring, self.MOTOR * s**2 + self.VISCOUS * s + spring
            model, top = link / (motor * link - spring**2), 150.0
            targets = np.random.default_rng(seed).uniform(0, 60, 40)
            self.profile = point_to_point(
                targets, [0.2] * 40, speed=top, acceleration=600, jerk_time=0.09, dt=dt
            )
        self.model = delayed(ct.minreal(model, verbose=False), dt)
        z = ct.tf([1, 0], 1, dt)
        self.controller = ct.ss(0.04 * (25 + (z - 1) / (z * dt)) * (1 + 25 * dt * z / (z - 1)))
        self.request = {"period": TURN, "max_order": 12, "max_speed": top}

    def run(self, step, ripple=1.0):
        feedback, substep = stepped(self.controller), self.DT / 4
        reference, velocity, acceleration, number = self.profile
        feedforward = (self.MOTOR + self.LINK) * acceleration + self.VISCOUS * velocity
        feedforward += 0.024 * np.sign(velocity) + self.GRAVITY * np.cos(reference / 100)
        size = ripple * self.TRANSMISSION_ERROR
        motor = motor_speed = link_speed = 0.0
        link, torque, errors = -self.GRAVITY / self.STIFFNESS, self.GRAVITY, []
        for wanted, command in np.c_[reference, feedforward].tolist():
            errors.append(wanted - motor)
            measured = quantise(motor, TURN / 2**17)
            command += feedback(wanted - measured) + step(wanted - measured, measured)
            for _ in range(4):
                output = motor + size * (sin(2 * motor) + 0.2 * sin(4 * motor))
                ratio = 1 + size * (2 * cos(2 * motor) + 0.8 * cos(4 * motor))
                spring = self.STIFFNESS * (output - link)
                spring += self.DAMPING * (ratio * motor_speed - link_speed)
                friction = self.VISCOUS * motor_speed + 0.03 * tanh(motor_speed / 0.2)
                cogging = ripple * 0.01 * sin(12 * motor)
                motor_speed += substep * (torque - ratio * spring - friction + cogging) / self.MOTOR
                link_speed += substep * (spring - self.GRAVITY * cos(link / 100)) / self.LINK
                motor += substep * motor_speed
                link += substep * link_speed
            torque = clip(command, 1.5)
        rms = rms_per(number, errors)
        return rms[:-1] if self.steady else rms


class Gimbal:
    """A direct-drive gimbal that creeps over ten cogging cycles, with LuGre friction."""

    INERTIA, VISCOUS, CABLE, SPEED, PITCH, DT = 0.05, 0.01, 0.05, 0.02, TURN / 36, 1e-3

    def __init__(self):
        self.model = 1 / (self.INERTIA * s**2 + self.VISCOUS * s)
        self.controller = tuned_pid(self.model, 15, self.DT)
        self.request = {"period": self.PITCH, "max_order": 2, "max_speed": 1.5}

    def run(self, step, ripple=1.0):
        feedback, substep = stepped(self.controller), self.DT / 2
        reference = self.SPEED * np.arange(0, 10 * self.PITCH / self.SPEED, self.DT)
        angle, speed, friction, errors = 0.0, self.SPEED, 0.0, []
        for wanted in reference.tolist():
            errors.append(wanted - angle)
            measured = quantise(angle, TURN / 2**20)
            torque = clip(feedback(wanted - measured) + step(wanted - measured, measured), 3)
            for _ in range(2):
                sliding = 0.02 * (1 + 0.5 * exp(-((speed / 0.005) ** 2)))
                deflection = substep * 100 * speed
                friction = (friction + deflection) / (1 + abs(deflection) / sliding)
                cogging = ripple * (0.06 * sin(36 * angle) + 0.02 * sin(72 * angle + 1))
                drag = friction + self.VISCOUS * speed + self.CABLE * angle
                speed += substep * (torque - drag + cogging) / self.INERTIA
                angle += substep * speed
        return rms_per((reference / self.PITCH).astype(int), errors)
