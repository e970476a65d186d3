from django.contrib.gis.db import models
from django.db import migrations


class Migration(migrations.Migration):
    operations = [
        migrations.CreateModel("Store", [
            ("id", models.BigAutoField(primary_key=True)),
            ("name", models.CharField(max_length=100)),
            ("location", models.PointField()),
        ]),
    ]
