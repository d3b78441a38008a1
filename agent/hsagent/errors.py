"""The error that commands show to users as one line, with no traceback."""


class UserError(Exception):
    """Something a user can mend. The message names the cause, then what to do."""
