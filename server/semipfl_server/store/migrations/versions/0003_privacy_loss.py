"""The most privacy budget that each device has said it spent."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column(
        "devices", sa.Column("privacy_rho", sa.Double(), nullable=False, server_default="0")
    )
    op.add_column(
        "devices",
        sa.Column("privacy_releases", sa.BigInteger(), nullable=False, server_default="0"),
    )
