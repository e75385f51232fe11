"""`fit_joint`: blocks, candidate models, their validation, and their average."""
