"""What each substrate means for starts, checks, measurements and pictures. stepper/grounds has its terms."""
