"""The reports, as frozen pydantic models. Their field names are the keys of report.json."""
