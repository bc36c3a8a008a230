"""The candidates that the server keeps for each text feature."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "candidates",
        sa.Column("collection_id", sa.Integer, primary_key=True),
        sa.Column("feature_number", sa.SmallInteger, primary_key=True),
        sa.Column("digest", sa.LargeBinary, nullable=False),
        sa.Column("strings", sa.Text, nullable=False),
    )
