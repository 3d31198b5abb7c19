"""The ways for any contract and model: adaptive solves, shared among rows where they can be."""
