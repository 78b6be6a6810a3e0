"""From the user's medium to coefficients on the computed cells."""
