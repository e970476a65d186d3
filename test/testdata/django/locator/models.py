from django.contrib.gis.db import models


class Store(models.Model):
    name = models.CharField(max_length=100)
    location = models.PointField()
    is_open = models.BooleanField(default=True)
    seen = models.DateTimeField(auto_now=True)
