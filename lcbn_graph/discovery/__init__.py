"""Finding skills and Q from answers, and reviewing a given Q."""
