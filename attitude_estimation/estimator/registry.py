ESTIMATORS = {"mekf": None}
