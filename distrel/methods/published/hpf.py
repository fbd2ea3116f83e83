"""Tong et al. (2019): AK-MCS with the hybrid learning function and a rule that stops sooner."""

from distrel.methods.published.pool import AkMcs, Learning, PoolOptions, Rule


class HpfOptions(PoolOptions):
    learning: Learning = "hpf"
    stopping: Rule = "tong"


class Hpf(AkMcs):
    options_type = HpfOptions
    design_reach = 5.0

    def papers_design_size(self) -> int:
        """As many points as a quadratic has terms, but not a whole budget in many variables."""
        terms = (self.dimension + 1) * (self.dimension + 2) // 2
        return max(10, min(terms, 200))
