"""Plain data and its checks. It imports no other part of the package."""
