<?php
// Takes the place of Debian's file, which reads /etc/wordpress.

define('DB_NAME', 'wordpress');
define('DB_USER', 'root');
define('DB_PASSWORD', '');
define('DB_HOST', 'localhost:' . dirname(__DIR__) . '/db.sock');
define('DB_CHARSET', 'utf8mb4');
$table_prefix = 'wp_';

define('WP_HOME', file_get_contents(dirname(__DIR__) . '/home'));
define('WP_SITEURL', WP_HOME);
define('WP_DEFAULT_THEME', 'twentytwentyone');

define('AUTOMATIC_UPDATER_DISABLED', true);
define('DISABLE_WP_CRON', true);

// WP_HTTP_BLOCK_EXTERNAL would still let the site call its own name.
require_once ABSPATH . 'wp-includes/plugin.php';
add_filter('pre_http_request', fn () => new WP_Error('offline', 'Outgoing calls are off.'));
add_filter('pre_wp_mail', fn () => true);
add_filter('pre_option_show_avatars', fn () => 0);
add_filter('wp_is_comment_flood', fn () => false, PHP_INT_MAX);

require_once ABSPATH . 'wp-settings.php';
