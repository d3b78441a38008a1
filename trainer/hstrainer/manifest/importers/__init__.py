"""Turns published data sets, in their publishers' layouts, into manifests."""
