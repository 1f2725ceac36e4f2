"""What a log-density's program shows before any data: which parts each statistic involves."""
