from socialcache import AdaptiveSocialPolicy
from tests.policies.contract import Contract


class TestAdaptive(Contract):
    policy = AdaptiveSocialPolicy
