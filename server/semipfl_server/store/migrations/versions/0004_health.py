"""Devices' health, the fit of their models, and their wearers' daily totals."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for name in (
        *("fit", "first_macro_f1", "first_fit", "health_at", "last_sample_at"),
        *("worn_seconds", "not_worn_seconds", "fault_seconds"),
    ):
        op.add_column("devices", sa.Column(name, sa.Double()))
    op.add_column("devices", sa.Column("faults_json", sa.Text()))
    op.add_column("metrics", sa.Column("fit", sa.Double()))
    device = sa.ForeignKey("devices.id", ondelete="CASCADE")
    op.create_table(
        "daily_totals",
        sa.Column("device_id", sa.Integer(), device, primary_key=True),
        sa.Column("date", sa.Text(), primary_key=True, index=True),
        sa.Column("minutes_json", sa.Text(), nullable=False),
        sa.Column("checksum", sa.BigInteger(), nullable=False),
    )
    op.execute(
        "UPDATE devices SET first_macro_f1 = (SELECT macro_f1 FROM metrics "
        "WHERE device_id = devices.id AND macro_f1 IS NOT NULL ORDER BY round_number LIMIT 1) "
        "WHERE rounds_completed > 1"
    )
