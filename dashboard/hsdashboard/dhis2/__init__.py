"""The report's totals for DHIS2, the health information system that many ministries run."""
