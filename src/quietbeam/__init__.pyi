from . import simulate as simulate
from .analysis.archive import load as load
from .analysis.denoise import denoise as denoise
from .analysis.filters import Filters as Filters
from .analysis.filters import make_filters as make_filters
from .analysis.image import Image as Image
from .analysis.localize import localize as localize
from .analysis.result import Peak as Peak
from .analysis.result import Result as Result
from .analysis.statistics import Statistics as Statistics
from .analysis.virtual import VirtualSensors as VirtualSensors
from .analysis.virtual import virtual_sensors as virtual_sensors
from .base.errors import InputError as InputError
from .base.errors import QuietbeamWarning as QuietbeamWarning
from .core.eigenspace import Eigenspace as Eigenspace
from .core.mcmv import MCMV as MCMV
from .core.minimum_variance import LCMV as LCMV
from .core.minimum_variance import SAM as SAM
from .core.pfa import PFA as PFA
from .core.prewhitening import Prewhitening as Prewhitening
from .core.whitened import WhitenedScan as WhitenedScan
from .head.anatomy import Anatomy as Anatomy
from .head.forward import make_forward as make_forward
from .io.dicom import write_dicom as write_dicom
from .report.write import write_report as write_report

__version__: str
