"""SocialCache inside other programs: mitmproxy, nginx and Redis."""
