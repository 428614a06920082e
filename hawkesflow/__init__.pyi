# The public names. __init__.py reads this file, and needs each import to be relative.
from .data.read_counts import read_counts as read_counts
from .direct.curves import family_tree as family_tree
from .direct.curves import simulate as simulate
from .direct.curves import solve as solve
from .direct.model import Model as Model
from .direct.size_law import cumulants as cumulants
from .direct.size_law import mgf as mgf
from .direct.size_law import size_probabilities as size_probabilities
from .errors import HawkesflowWarning as HawkesflowWarning
from .errors import InputError as InputError
from .errors import RunError as RunError
from .inference.fit.fit import fit as fit
from .inference.forecast.forecast import forecast as forecast
from .inference.inversion.invert import invert as invert
from .inference.outbreak.outbreak import outbreak as outbreak
from .inference.rt.estimate import estimate_rt as estimate_rt
from .policy.optimize import optimize as optimize
from .query.forecasts.scores import score as score
from .query.hubs.submission import export_hub as export_hub
from .store.reader import open as open
from .sweep.run import run as run
from .views.rendering.plot_files import save_plot as save_plot

__version__: str
