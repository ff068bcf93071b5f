from socialcache import SocialCachePolicy
from tests.policies.contract import Contract


class TestSocialCache(Contract):
    policy = SocialCachePolicy
