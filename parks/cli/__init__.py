"""The command line: arguments, the log and exit statuses. Only this package prints."""
