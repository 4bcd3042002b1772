"""Each device's release and protocol. Those enrolled so far run the first release."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column(
        "devices", sa.Column("version", sa.Text(), nullable=False, server_default="0.1.0")
    )
    op.add_column(
        "devices", sa.Column("protocol", sa.Integer(), nullable=False, server_default="1")
    )
