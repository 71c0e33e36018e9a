# These hold no tests, and need libraries that only the integration tests have.
collect_ignore = ["numpyro_models.py", "pymc_models.py"]
