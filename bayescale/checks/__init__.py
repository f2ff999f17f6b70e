"""The third step of a fit: `check` gives what a user should know before quoting a posterior."""
