"""The simulation study of Mooren, Witvoet and Oomen (IFAC World Congress 2020).

The paper gives the plant, the disturbance and the kernel. The controller's coefficients and the
speed profile are chosen here to match its description.
"""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import control as ct
import numpy as np

from ._checks import Floats
from .controllers.spatial.block import SpatialRC
from .controllers.spatial.memory import GPMemory
from .controllers.temporal.block import TimeRC
from .gp.kernels import PeriodicKernel
from .gp.position_map import PositionMap
from .lti.inverse import learning_filter, zpetc
from .lti.sensitivity import complementary_sensitivity
from .plots.study import save_study
from .simulation.profiles import ramp_profile
from .simulation.response import Response
from .simulation.simulate import simulate

__all__ = ["PaperSetup", "PaperStudy", "paper_setup", "paper_study"]

_DT = 1e-3
_TURN = 2 * np.pi
_TURN_SAMPLES = 1717
_TURNS = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class PaperSetup:
    """The systems and signals of the paper's study, at 1 kHz.

    Attributes
    ----------
    plant : TransferFunction
        The mass-spring-damper ``1 / (s² + s + 1e4)``, continuous, from N·m to rad.
    flexible_plant : TransferFunction
        The same with a mode at 220 Hz, to try designs on a plant that differs from the model.
    controller : TransferFunction
        Discrete lead and low-pass filter, for a crossover at 50 Hz.
    disturbance : PositionMap
        Orders 1, 3, 9, 18 and 27, in N·m.
    position : ndarray
        Twelve turns in rad: three of 1.717 s, then a ramp over 2 s to 1.5 times that speed.
    spatial_rc : SpatialRC
        With the paper's settings.
    time_rc : TimeRC
        With a memory of 1717 samples.
    """

    plant: ct.TransferFunction
    flexible_plant: ct.TransferFunction
    controller: ct.TransferFunction
    disturbance: PositionMap
    position: Floats
    spatial_rc: SpatialRC
    time_rc: TimeRC


def paper_setup() -> PaperSetup:
    """Return the systems and signals of the paper's study."""
    s = ct.tf("s")
    crossover = 2 * np.pi * 50
    mode = 2 * np.pi * 220
    plant = 1 / (s**2 + s + 1e4)
    shape = (3 * s / crossover + 1) / ((s / (3 * crossover) + 1) * (s / (8 * crossover) + 1))
    controller = ct.c2d(shape / abs((shape * plant)(1j * crossover)), _DT, "tustin")

    speed = _TURN / (_TURN_SAMPLES * _DT)
    change = 3 * _TURN_SAMPLES * _DT
    times, speeds = [0, change, change + 2, 20], speed * np.array([1, 1, 1.5, 1.5])
    position = ramp_profile(times, speeds, dt=_DT)
    amplitudes = [1.5, 0.8, 0.6, 0.4, 0.2]
    return PaperSetup(
        plant=plant,
        flexible_plant=plant * (1 - 0.15 * s**2 / (s**2 + 0.04 * mode * s + mode**2)),
        controller=controller,
        disturbance=PositionMap.from_harmonics([1, 3, 9, 18, 27], period=_TURN, sin=amplitudes),
        position=position[: np.searchsorted(position, _TURNS * _TURN) + 10],
        spatial_rc=SpatialRC(learning_filter(plant, controller), GPMemory(PeriodicKernel(_TURN))),
        time_rc=TimeRC(zpetc(complementary_sensitivity(plant, controller)), _TURN_SAMPLES),
    )


@dataclass(frozen=True, eq=False, repr=False)
class PaperStudy:
    """The study's runs. Printing it gives the error RMS in each turn.

    Attributes
    ----------
    setup : PaperSetup
        What was simulated.
    responses : dict of Response
        Under the keys "no RC", "time RC" and "spatial RC".
    """

    setup: PaperSetup
    responses: dict[str, Response]

    def save_figures(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the signals, the error per turn, the kernel and the map as PNG files."""
        return save_study(Path(folder), self.responses, self.setup)

    def __repr__(self) -> str:
        rows = zip(*(response.period_rms() for response in self.responses.values()), strict=True)
        lines = ["turn" + "".join(f"{name:>12}" for name in self.responses)]
        for turn, row in enumerate(rows, start=1):
            lines.append(f"{turn:4}" + "".join(f"{value:12.1e}" for value in row))
        return "\n".join(lines)


def paper_study(*, second_loop: bool = False) -> PaperStudy:
    """Simulate the paper's study with no RC, time RC and spatial RC.

    Parameters
    ----------
    second_loop : bool
        As in the paper, let a second, equal loop generate the position by tracking the profile.
        Its reference is scaled up by that loop's static gain, to keep the speed.
    """
    setup = paper_setup()
    loop = (setup.plant, setup.controller)
    position = setup.position
    if second_loop:
        static_gain = complementary_sensitivity(*loop).dcgain()
        position = simulate(*loop, reference=position / static_gain).output
    designs = {"no RC": None, "time RC": setup.time_rc, "spatial RC": setup.spatial_rc}
    responses = {
        name: simulate(*loop, rc, position=position, disturbance=setup.disturbance)
        for name, rc in designs.items()
    }
    return PaperStudy(setup, responses)
