# For a model that scikit-learn fits.
name: none
method: none
