"""The ``mlg`` command."""
