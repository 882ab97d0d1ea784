"""The Dyson equations on the open panel: each kind of function, and the steps that they share."""
