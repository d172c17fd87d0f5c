"""Every setting of DuckDB 1.5 and 2, by what it has to do with an answer."""

from __future__ import annotations


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# These decide what the user's query returns, so our connection takes the user's values.
MEANING = _names("""
    TimeZone Calendar default_collation default_order default_null_order integer_division
    ieee_floating_point_ops error_on_division_by_zero old_implicit_casting disable_timestamptz_casts
    legacy_disable_null_type scalar_subquery_error_on_multiple_rows regex_match_operator_semantics
    order_by_non_integer_literal lambda_syntax deprecated_using_key_syntax
    table_function_identifier_conversion preserve_identifier_case dialect_compatibility_mode
    current_dialect active_grammar_extensions allow_parser_override_extension show_behavior
    search_path file_search_path home_directory binary_as_string parquet_can_have_nan
    enable_geoparquet_conversion ignore_unknown_crs json_geometry_format
""")

# Limits and permissions. A cursor shares most of them, and a private database takes them all, in
# this order: the last ones forbid changes to those before.
RESTRICTIONS = _names("""
    max_execution_time max_expression_depth operator_memory_limit pivot_limit memory_limit
    max_temp_directory_size temp_file_encryption threads async_threads autoinstall_known_extensions
    autoload_known_extensions autoinstall_extension_repository custom_extension_repository
    extension_directory extension_directories extension_repository_directory
    allow_extension_repositories allow_community_extensions allow_persistent_secrets
    secret_directory http_proxy http_proxy_username http_proxy_password allowed_directories
    allowed_paths enable_external_access allowed_configs lock_configuration
""")

# Restrictions that are honoured without a copy. The user's tables are only read, the next two have
# code of their own, and the rest start at their strictest in a private database.
UNCOPIED_RESTRICTIONS = _names("""
    access_mode temp_directory disabled_filesystems allow_unsigned_extensions
    allow_extensions_metadata_mismatch allow_unredacted_secrets
""")

# No part of the query's meaning, but they change the form in which DuckDB answers us. Our
# connection has these values, which are DuckDB's defaults.
FIXED = {
    "arrow_large_buffer_size": "false",
    "arrow_lossless_conversion": "false",
    "arrow_output_list_view": "false",
    "produce_arrow_string_view": "false",
    "arrow_output_version": "1.0",
    "errors_as_json": "false",
    "preserve_insertion_order": "true",
}

ALIASES = {
    "max_memory": "memory_limit",
    "null_order": "default_null_order",
    "schema": "search_path",
    "worker_threads": "threads",
}

# Plans, caches, storage, logs and profiles, and all that start with debug_. The settings for
# pandas and Python act only on the user's connection, which reads its own frames.
NEITHER = _names("""
    __delta_only_variant_encoding_enabled allocator_background_threads
    allocator_bulk_deallocation_flush_threshold allocator_flush_threshold
    approximate_join_order_threshold asof_loop_join_threshold auto_checkpoint_skip_wal_threshold
    block_allocator_memory cache_local_files catalog_error_max_schemas checkpoint_on_detach
    checkpoint_threshold current_transaction_invalidation_policy custom_profiling_settings
    custom_user_agent default_block_size default_secret_storage
    default_transaction_invalidation_policy delim_join_as_cte disable_database_invalidation
    disable_parquet_prefetching disabled_compression_methods disabled_log_types disabled_optimizers
    duckdb_api dynamic_or_filter_threshold enable_caching_operators enable_external_file_cache
    enable_fsst_vectors enable_http_logging enable_http_metadata_cache enable_logging
    enable_macro_dependencies enable_object_cache enable_optimistic_write enable_optimizer
    enable_profiling enable_progress_bar enable_progress_bar_print enable_view_dependencies
    enabled_log_types experimental_metadata_reuse explain_output
    external_file_cache_local_max_block_size external_file_cache_remote_max_block_size
    external_file_cache_remote_min_block_size external_file_cache_request_sizing
    external_file_cache_spill external_threads force_bitpacking_mode force_column_metadata_reuse
    force_compression force_mbedtls_unsafe force_update_to_del_and_insert force_variant_shredding
    fsync_mode geometry_minimum_shredding_size http_client_pool_capacity http_logging_output
    http_retry_quota_throttled http_retry_throttled_wait_ms immediate_transaction_mode
    index_scan_max_count index_scan_percentage initial_column_segment_size
    late_materialization_max_rows legacy_metrics_format log_query_path logging_level logging_mode
    logging_sink logging_storage max_streaming_buffer_size max_vacuum_tasks merge_join_threshold
    nested_loop_join_threshold ordered_aggregate_threshold pandas_analyze_sample
    parquet_metadata_cache parquet_prefetch_column_gap parquet_use_page_index
    partitioned_write_flush_threshold partitioned_write_max_open_files password perfect_ht_threshold
    pin_threads pivot_filter_threshold prefer_range_joins prefetch_all_parquet_files profile_output
    profiling_coverage profiling_mode profiling_output profiling_renderer_settings progress_bar_time
    python_enable_replacements python_scan_all_frames read_ahead_depth redact_http_logs
    scheduler_process_partial standard_vector_size storage_block_prefetch
    storage_compatibility_version streaming_buffer_size tracked_metrics user username
    vacuum_rebuild_indexes validate_external_file_cache variant_minimum_shredding_size
    wal_autocheckpoint wal_autocheckpoint_entries warnings_as_errors write_buffer_row_group_count
    write_buffer_row_group_memory_limit zstd_min_string_length
""")


def kind_of(name: str) -> str | None:
    """One of "meaning", "restriction" and "neither"; None for a setting that is not classed."""
    name = ALIASES.get(name, name)
    if name in MEANING:
        return "meaning"
    if name in RESTRICTIONS or name in UNCOPIED_RESTRICTIONS:
        return "restriction"
    if name in FIXED or name in NEITHER or name.startswith("debug_"):
        return "neither"
    return None
