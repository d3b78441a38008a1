"""The screening rules, as pure functions: where to listen, and who is referred."""
