"""Made-up kiosks, people and diagnoses for the demo. All of it is marked simulated."""
