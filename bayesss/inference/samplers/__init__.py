"""The ways of sampling a `Problem`, from which a model makes its plan."""
