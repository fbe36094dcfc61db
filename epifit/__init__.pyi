from .analysis.overview import analyze as analyze
from .analysis.sensitivity import sensitivity as sensitivity
from .analysis.sweep import sweep as sweep
from .base.errors import EpifitWarning as EpifitWarning
from .base.errors import InputError as InputError
from .datasets.dataset import Dataset as Dataset
from .datasets.fetch import fetch_data as fetch_data
from .datasets.read import read_data as read_data
from .forecast.hub import read_quantiles as read_quantiles
from .forecast.hub import write_quantiles as write_quantiles
from .forecast.scores import score as score
from .model.model import Model as Model
from .model.registry import list_models as list_models
from .model.registry import load_model as load_model
from .model.registry import register_model as register_model
from .papers.reproduce import reproduce as reproduce
from .report.dispatch import plot as plot
from .report.dispatch import write_report as write_report
from .solvers.compare import compare_solvers as compare_solvers
from .solvers.series_solution import SeriesSolution as SeriesSolution
from .solvers.series_solution import series_solution as series_solution
from .solvers.simulate import Trajectories as Trajectories
from .solvers.simulate import simulate as simulate
from .solvers.simulate import simulate_batch as simulate_batch

__version__: str
