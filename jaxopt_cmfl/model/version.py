__version__ = "1.0.0"

FORMAT = 1  # of instance, result, config and case files
