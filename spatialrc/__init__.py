"""Repetitive control for disturbances that repeat with position."""

from . import examples
from ._warm_up import warm_up
from ._warnings import DataWarning, DesignWarning, ExportWarning, LearningWarning, SpatialRCWarning
from .analysis.convergence import convergence
from .analysis.result import Convergence
from .analysis.sensitivity import Sensitivity, sensitivity
from .comparison.figures import (
    plot_learning_filter,
    plot_order_spectra,
    plot_responses,
    plot_waterfall,
)
from .comparison.spectra import order_spectrum
from .controllers.spatial._remedies import LoopGain
from .controllers.spatial.block import SpatialRC
from .controllers.spatial.learned import Learned, Term
from .controllers.spatial.memory import GPMemory
from .controllers.spatial.stepper import Stepper
from .controllers.temporal.block import TimeRC
from .design.automatic import design_rc
from .exports.tables import Export, to_c_header, to_csv, to_moteus
from .firmware.export import CExport, to_c
from .firmware.saved_block import load_c_block
from .firmware.stepper import CStatus, CStepper
from .fitting.fit import FittedMap, fit_map
from .fitting.fitted import Estimate
from .fitting.period import refine_period
from .frf.estimate import FRFEstimate, estimate_frf
from .frf.fir import fir_learning_filter
from .gp.feedforward import Feedforward, load_feedforward
from .gp.kernels import HarmonicKernel, IntervalKernel, Kernel, PeriodicKernel
from .gp.position_map import Harmonics, PositionMap, load_map
from .logs.read import Log, read_log
from .lti.cascade import cascade_controller
from .lti.inverse import learning_filter, npz_ignore, stable_inverse, zmetc, zpetc
from .lti.preview import PreviewFilter
from .lti.sensitivity import complementary_sensitivity, process_sensitivity
from .recovery.disturbance import RecoveredMap, recover_map
from .recovery.encoder import recover_encoder_error
from .simulation.diagram import closed_loop
from .simulation.profiles import move_profile, ramp_profile, reversing_profile
from .simulation.response import DivergenceError, Response
from .simulation.simulate import simulate

__version__ = "0.1.0"

__all__ = [
    "CExport",
    "CStatus",
    "CStepper",
    "Convergence",
    "DataWarning",
    "DesignWarning",
    "DivergenceError",
    "Estimate",
    "Export",
    "ExportWarning",
    "FRFEstimate",
    "Feedforward",
    "FittedMap",
    "GPMemory",
    "HarmonicKernel",
    "Harmonics",
    "IntervalKernel",
    "Kernel",
    "Learned",
    "LearningWarning",
    "Log",
    "LoopGain",
    "PeriodicKernel",
    "PositionMap",
    "PreviewFilter",
    "RecoveredMap",
    "Response",
    "Sensitivity",
    "SpatialRC",
    "SpatialRCWarning",
    "Stepper",
    "Term",
    "TimeRC",
    "cascade_controller",
    "closed_loop",
    "complementary_sensitivity",
    "convergence",
    "design_rc",
    "estimate_frf",
    "examples",
    "fir_learning_filter",
    "fit_map",
    "learning_filter",
    "load_c_block",
    "load_feedforward",
    "load_map",
    "move_profile",
    "npz_ignore",
    "order_spectrum",
    "plot_learning_filter",
    "plot_order_spectra",
    "plot_responses",
    "plot_waterfall",
    "process_sensitivity",
    "ramp_profile",
    "read_log",
    "recover_encoder_error",
    "recover_map",
    "refine_period",
    "reversing_profile",
    "sensitivity",
    "simulate",
    "stable_inverse",
    "to_c",
    "to_c_header",
    "to_csv",
    "to_moteus",
    "warm_up",
    "zmetc",
    "zpetc",
]
