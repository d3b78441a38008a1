"""Made-up kiosks for the demo. Everything that they send is marked simulated."""
