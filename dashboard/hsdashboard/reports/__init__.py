"""What is read from the database: lists, trends, CSV, FHIR and metrics."""
