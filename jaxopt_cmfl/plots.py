"""The report's plots. Each draws on `ax`, or on a new Matplotlib figure, and returns the axes."""

from jaxopt_cmfl.report.batch_plots import plot_gaps, plot_sweep, plot_times
from jaxopt_cmfl.report.map_plot import plot_map
from jaxopt_cmfl.report.network_plots import plot_transfers
from jaxopt_cmfl.report.plan_plots import plot_breakdown, plot_cost_distribution, plot_loads
from jaxopt_cmfl.report.run_plots import plot_trace
from jaxopt_cmfl.report.study_page import plot_profile

__all__ = [
    "plot_breakdown",
    "plot_cost_distribution",
    "plot_gaps",
    "plot_loads",
    "plot_map",
    "plot_profile",
    "plot_sweep",
    "plot_times",
    "plot_trace",
    "plot_transfers",
]
