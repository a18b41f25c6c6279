"""Operations on processes, after White (2010) and Gustafson (1987)."""

from bayesss.models.state_space.reduced_rank import ReducedRankPredictor, reduced_rank_predictor
from bayesss.processes.continuous import Continuous, to_continuous
from bayesss.processes.toolbox import discrimination, from_covariances, innovations, reduce, whiten

__all__ = [
    "Continuous",
    "ReducedRankPredictor",
    "discrimination",
    "from_covariances",
    "innovations",
    "reduce",
    "reduced_rank_predictor",
    "to_continuous",
    "whiten",
]
