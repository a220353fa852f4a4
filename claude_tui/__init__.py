"""A terminal chat client for Claude. The command line is the public interface; these modules are not."""

__version__ = "0.3.0"
