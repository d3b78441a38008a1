"""What kiosks and the dashboard say to each other. Light to import: pydantic only."""
