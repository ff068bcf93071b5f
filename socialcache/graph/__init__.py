"""What a social graph says about a post. This runs at clients and origins, never at a cache."""
