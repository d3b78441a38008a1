"""Alerts by email, SMS, chat or webhook: what is due, to whom, and sending it once."""
