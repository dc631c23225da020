# For one person or a few. Later recordings are held out, so scores are not about new people.
name: sessions
