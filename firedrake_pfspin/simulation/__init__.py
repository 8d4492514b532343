"""A specimen through its loading: supports, schedules and load steps."""
