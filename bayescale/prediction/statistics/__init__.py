"""What a site study quotes: the mean, the variance and the correlation lengths of the values as they were given."""
