from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("locator", "0001_initial")]
    operations = [
        migrations.AddField("Store", "is_open", models.BooleanField(default=True)),
        migrations.AddField("Store", "seen", models.DateTimeField(auto_now=True)),
    ]
