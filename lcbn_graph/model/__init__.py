"""The immutable model: a structure over skills joined to a measurement of them."""
