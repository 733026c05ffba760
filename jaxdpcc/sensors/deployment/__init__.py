"""The paper's problem: where to place and aim a given set of sensors. See docs/model.md."""
