"""Loops that hold a speed, a current or a thickness while a shaft turns."""

from math import exp, sin

import control as ct
import numpy as np

from ..machines import tuned_pid
from ._parts import TURN, clip, delayed, period_number, quantise, rms_per, s, stepped


class Winder:
    """A speed loop with cogging, whose load rises by 1.4 N m/s for ten seconds.

    The error counts without the steady lag that the ramp leaves in a PI loop.
    """

    INERTIA, SPEED, RAMP, DT = 0.015, 20.0, 1.4, 5e-4

    def __init__(self):
        self.model = 1 / (self.INERTIA * s)
        self.controller = 0.75 + 9.5 * self.DT / ct.tf([1, -1], 1, self.DT)
        self.request = {"period": TURN, "max_order": 12, "max_speed": self.SPEED}

    def run(self, step, ripple=1.0):
        feedback, time = stepped(self.controller), np.arange(20_000) * self.DT
        noises = np.random.default_rng(0).normal(0, 0.005, len(time))
        angle, speed, errors = 0.0, self.SPEED, []
        for load, noise in np.c_[self.RAMP * time, noises].tolist():
            errors.append(self.SPEED - speed)
            measured = errors[-1] + noise
            torque = feedback(measured) + step(measured, angle) + ripple * 0.1 * sin(6 * angle)
            angle += self.DT * speed
            speed += self.DT * (torque - load) / self.INERTIA
        return np.reshape(errors, (25, -1)).std(axis=1)


class Compressor:
    """A single-rotor compressor at 20 rev/s, with a current lag and a torque limit.

    The gas torque peaks at about 2.6 times its mean.
    """

    INERTIA, SPEED, MEAN_LOAD, LIMIT, LAG, DT = 6e-4, 20 * TURN, 1.5, 8.0, 8e-4, 5e-4
    KP, KI, POINTS = 2 * (3 * TURN) * INERTIA, (3 * TURN) ** 2 * INERTIA, 1024

    def __init__(self):
        self.model = delayed(1 / (self.INERTIA * s) / (self.LAG * s + 1), self.DT)
        self.controller = self.KP + self.KI * self.DT / ct.tf([1, -1], 1, self.DT)
        self.request = {"period": TURN, "max_order": 8, "max_speed": self.SPEED}
        angle = np.arange(self.POINTS) * TURN / self.POINTS
        volume = np.maximum(1 - (angle - np.sin(angle)) / TURN, 1e-3)
        torque = (np.minimum(volume**-1.15, 3.2) - 1) * (1 - np.cos(angle))
        self.table = (torque / torque.mean() - 1).tolist()

    def gas_ripple(self, angle):
        index, part = divmod(angle / TURN * self.POINTS, 1)
        before, after = (self.table[(int(index) + i) % self.POINTS] for i in (0, 1))
        return before + part * (after - before)

    def run(self, step, ripple=1.0):
        noises, substep = np.random.default_rng(0).normal(0, 0.3, 12_000), self.DT / 4
        angle, speed, errors = 0.0, self.SPEED, []
        integrator = torque = demand = self.MEAN_LOAD
        for noise in noises.tolist():
            errors.append(self.SPEED - speed)
            measured = errors[-1] + noise
            command = self.KP * measured + integrator + step(measured, angle)
            integrator = clip(integrator + self.KI * self.DT * measured, self.LIMIT)
            for _ in range(4):
                torque += (demand - torque) * (1 - exp(-substep / self.LAG))
                load = self.MEAN_LOAD * (1 + ripple * self.gas_ripple(angle))
                speed += substep * (torque - load) / self.INERTIA
                angle += substep * speed
            demand = clip(command, self.LIMIT)
        return rms_per(period_number(np.full(len(errors), self.SPEED), self.DT), errors)[:-1]


class CurrentLoop:
    """The q axis of a 2.2 kW PMSM at 50 Hz, with dead time, flux harmonics and steps of demand.

    The motor's constants are those of motulator's example. The position is the wrapped electrical
    angle. The error is the current's deviation from that of the undisturbed loop.
    """

    RESISTANCE, INDUCTANCE, FLUX, SPEED, DT = 3.6, 0.051, 0.545, 50 * TURN, 1e-4

    def __init__(self):
        impedance = self.INDUCTANCE * s + self.RESISTANCE
        self.model = delayed(1 / impedance, self.DT)
        self.controller = ct.c2d(ct.ss(300 * TURN * impedance / s), self.DT, "tustin")
        self.request = {"period": TURN, "max_order": 18, "max_speed": self.SPEED}

    def run(self, step, ripple=1.0):
        rng, feedback = np.random.default_rng(0), stepped(self.controller)
        speed = np.full(30_000, self.SPEED)
        angle = np.cumsum(speed) * self.DT
        dead_time = 2 * np.cos(6 * angle) + 0.5 * np.cos(12 * angle) + 0.2 * np.cos(18 * angle)
        flux = self.FLUX * (0.03 * np.cos(6 * angle + 1) + 0.01 * np.cos(12 * angle))
        demand = np.repeat(rng.uniform(-3, 3, 60), 500)
        ideal = ct.forced_response(ct.feedback(self.model * self.controller), U=demand).outputs
        noises = rng.normal(0, 0.005, len(angle))
        rows = np.c_[angle % TURN, ripple * (dead_time + speed * flux), demand, noises]
        pole = exp(-self.RESISTANCE * self.DT / self.INDUCTANCE)
        current, voltage, currents = 0.0, 0.0, []
        for position, disturbance, wanted, noise in rows.tolist():
            currents.append(current)
            measured = wanted - current + noise
            current = pole * current + (1 - pole) * (voltage + disturbance) / self.RESISTANCE
            voltage = feedback(measured) + step(measured, position)
        return rms_per(period_number(speed, self.DT), ideal - currents)[:-1]


class Mill:
    """Gauge control of a cold mill with eccentric rolls, in µm, whose strip slows from 8 to 4 m/s.

    The gauge is 2 m downstream, so the dead time grows to twice that of the model.
    """

    CIRCUMFERENCE, DISTANCE, GAP_LAG, DT = 4.0, 2.0, 0.02, 0.01

    def __init__(self, times=(0, 20, 40, 120), speeds=(8, 8, 4, 4)):
        self.speed = np.interp(np.arange(0, times[-1], self.DT), times, speeds)
        dead_time = round(self.DISTANCE / 8 / self.DT)
        self.model = delayed(0.5 / (self.GAP_LAG * s + 1), self.DT, dead_time)
        self.controller = 1.5 * self.DT / ct.tf([1, -1], 1, self.DT)
        self.request = {"period": self.CIRCUMFERENCE, "max_order": 4, "max_speed": 8}

    def run(self, step, ripple=1.0):
        rng, feedback = np.random.default_rng(0), stepped(self.controller)
        strip = np.cumsum(self.speed) * self.DT
        angle, count = TURN * strip / self.CIRCUMFERENCE, len(strip)
        upper = 20 * np.sin(angle) + 6 * np.sin(2 * angle + 1) + 2 * np.sin(3 * angle)
        lower = 14 * np.sin(angle + 1) + 4 * np.sin(2 * angle)
        entry = np.convolve(rng.normal(0, 1, count), np.full(100, 0.1), "same")
        disturbance, noise = ripple * (upper + lower) + entry, rng.normal(0, 0.3, count)
        rolled_at = np.interp(strip - self.DISTANCE, strip, np.arange(count)).round().astype(int)
        thickness, gap = np.zeros(count), 0.0
        for k in range(count):
            thickness[k] = 0.5 * (gap + disturbance[k])
            measured = noise[k] - thickness[rolled_at[k]]
            command = feedback(measured) + step(measured, strip[k])
            gap += (command - gap) * (1 - exp(-self.DT / self.GAP_LAG))
        return rms_per(period_number(self.speed, self.DT, self.CIRCUMFERENCE), thickness)[:-1]


class BeltDrive:
    """A motor with orders 1 and 6, a pulley at 1/3.37 of its speed, and a belt at 1/11.3."""

    INERTIA, SPEED, DT = 2e-5, 60.0, 1e-3
    RIPPLE = ((1 / 11.3, 1e-3), (1 / 3.37, 4e-3), (2 / 3.37, 1.5e-3), (1, 3e-3), (6, 3e-3))

    def __init__(self):
        self.model = 1 / (self.INERTIA * s**2)
        self.controller = tuned_pid(self.model, 15, self.DT)
        orders = [order for order, _ in self.RIPPLE]
        self.request = {"period": TURN, "orders": orders, "max_speed": self.SPEED}

    def run(self, step, ripple=1.0):
        dt, feedback = self.DT, stepped(self.controller)
        reference = self.SPEED * np.arange(0, 30, dt)
        angle, speed, errors = 0.0, self.SPEED, []
        for wanted in reference.tolist():
            errors.append(wanted - angle)
            measured = quantise(angle, TURN / 7200)
            torque = feedback(wanted - measured) + step(wanted - measured, measured)
            middle = angle + speed * dt / 2
            torque += ripple * sum(size * sin(order * middle + 1) for order, size in self.RIPPLE)
            change = dt * torque / self.INERTIA
            angle += dt * (speed + change / 2)
            speed += change
        return rms_per((reference // TURN).astype(int), errors)[:-1]
