"""Walk on Stars with the cells as its control variate, which is unbiased however poor they are."""
