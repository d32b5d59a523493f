"""From statistics to constraints on parameters: data vectors, likelihoods and Fisher forecasts."""
