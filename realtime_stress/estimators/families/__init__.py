"""The estimators. Every file here is searched for them, so adding one takes no other change."""
