"""How much evidence it takes to leave a usual choice for another."""

#: In nats, or odds of 20 to 1. The best of several rivals gains one or two by chance.
CLEAR_EVIDENCE = 3.0
